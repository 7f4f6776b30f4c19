package main

import (
	"context"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apiserver/pkg/admission"
	"k8s.io/apiserver/pkg/admission/initializer"
	"k8s.io/apiserver/pkg/admission/plugin/policy/mutating"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/authorization/authorizerfactory"
	"k8s.io/apiserver/pkg/util/compatibility"
	"k8s.io/apiserver/pkg/util/feature"
	"k8s.io/client-go/discovery"
	dynamicfake "k8s.io/client-go/dynamic/fake"
	"k8s.io/client-go/informers"
	"k8s.io/client-go/kubernetes/fake"
	"k8s.io/client-go/openapi"
	"k8s.io/client-go/openapi/openapitest"
	"k8s.io/kubernetes/pkg/apis/core"
)

// The plugin asks its cluster for OpenAPI schemas, which the fake client lacks.
type client struct{ *fake.Clientset }
type schemas struct{ discovery.DiscoveryInterfaces }

func (c client) Discovery() discovery.DiscoveryInterfaces { return schemas{c.Clientset.Discovery()} }
func (schemas) OpenAPIV3() openapi.Client                 { return openapitest.NewEmbeddedFileClient() }

// admit runs the API server's MutatingAdmissionPolicy plugin on a pod, in a cluster that holds `stored`.
func admit(pod *corev1.Pod, stored []runtime.Object) error {
	if !slices.ContainsFunc(stored, isPolicy) {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	namespace := &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: pod.Namespace}}
	scheme.Default(namespace)
	cluster := client{fake.NewSimpleClientset(append(slices.Clone(stored), namespace)...)}
	factory := informers.NewSharedInformerFactory(cluster.Clientset, 0)
	plugin := must(mutating.NewPlugin(nil))
	initializer.New(cluster, dynamicfake.NewSimpleDynamicClient(scheme), factory, authorizerfactory.NewAlwaysAllowAuthorizer(),
		feature.DefaultFeatureGate, compatibility.DefaultBuildEffectiveVersion(), ctx.Done(), meta.NewDefaultRESTMapper(nil)).Initialize(plugin)
	check(plugin.ValidateInitialization())
	factory.Start(ctx.Done())

	kind := corev1.SchemeGroupVersion.WithKind("Pod")
	internal := &core.Pod{}
	check(scheme.Convert(pod, internal, nil))
	for {
		request := admission.NewAttributesRecord(internal, nil, kind, pod.Namespace, pod.Name,
			corev1.SchemeGroupVersion.WithResource("pods"), "", admission.Create, &metav1.CreateOptions{}, false, &user.DefaultInfo{})
		err := plugin.Admit(ctx, request, admission.NewObjectInterfacesFromScheme(scheme))
		// The schemas load in the background.
		if errors.IsServiceUnavailable(err) && ctx.Err() == nil {
			time.Sleep(50 * time.Millisecond)
			continue
		}
		check(scheme.Convert(internal, pod, nil))
		pod.SetGroupVersionKind(kind)
		return err
	}
}

func isPolicy(object runtime.Object) bool {
	return object.GetObjectKind().GroupVersionKind().Kind == "MutatingAdmissionPolicy"
}
